"""A learner's inputs and actions: version 1, version 2, and a pact's."""
