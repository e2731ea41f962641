"""The compiled explorer. A model is lowered to tables that precompiled kernels interpret, so none awaits a compiler."""
