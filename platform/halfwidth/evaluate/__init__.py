"""From a ledger to metrics, alphas and tests."""
