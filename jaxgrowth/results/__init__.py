"""`fit`, `sample` and `compare` for any model, and the results that they return."""
