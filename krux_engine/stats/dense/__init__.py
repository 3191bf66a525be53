"""Matrix arithmetic for the tests whose designs are not group indicators."""
