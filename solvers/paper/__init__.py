"""The paper's notions and variants of BVI as it states them, for reading, drawing and comparing."""
