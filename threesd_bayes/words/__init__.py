"""Every sentence about a result. Code decides by the fields of a notice, never by its words."""
