"""One verb on many cases of a study."""
