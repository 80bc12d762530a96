//! How the AWS-LC that was linked in was built.
