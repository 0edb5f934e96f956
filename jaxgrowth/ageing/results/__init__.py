"""Agreement, reader fits, and the matrices that come from them."""
