"""Files that list numbered states: PRISM's and Storm's explicit files, `.pexp` and DRN."""
