"""Pages and figures. Each kind of result becomes a document, which can be laid out as either."""
