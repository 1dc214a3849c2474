"""One model of a survey's first-arrival times, for the second pass, the report and statics."""
