"""Window statistics and the filters built on them."""
