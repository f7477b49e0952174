"""Plan and disturbance in, plan out."""
