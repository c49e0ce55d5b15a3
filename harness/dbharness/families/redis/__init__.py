"""Redis and Valkey. Each worker gets one numbered database, called a slot, for each that the application
uses.
"""
