"""Many runs: studies, their store, the processes that compute them, and the regression gate."""
