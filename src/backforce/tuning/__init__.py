"""Which noise levels a filter should assume."""
