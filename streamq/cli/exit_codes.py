"""What the command tells a script. docs/reference.md lists them."""

BUG = 1
BAD_INPUT = 2
ALARM = 3
NO_RESOURCES = 4
RESUMABLE = 85
SIGNALLED = 128  # plus the signal's number
