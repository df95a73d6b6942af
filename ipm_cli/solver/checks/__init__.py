"""How far a finished run can be trusted, in ξ and on its grid."""
