_target_: parts.Paid
