"""Reports into findings: what each rule makes of each series, with its evidence."""
