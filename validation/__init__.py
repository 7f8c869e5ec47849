"""Whether sampled and exact answers agree: diagnostics and the verdict. Internal."""

__all__: list[str] = []
