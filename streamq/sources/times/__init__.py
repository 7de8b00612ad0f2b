"""Times: calendars, dates that are stored as numbers, and times that are spelled out."""
