"""The ledger: what each press has done, as a pure function of what was observed of it."""
