"""Named clouds, the mappings between them and the exchange of fields, without any transport."""
