"""Reading a Nightscout site's history, and posting the guard's interventions to it."""
