"""The sections that the pages of the linear verbs share."""
