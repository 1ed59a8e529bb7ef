package model

// The page of identity conflicts, under names that gqlgen can bind.
type (
	IdentityConflictPage = Page[IdentityConflict]
	IdentityConflictEdge = Edge[IdentityConflict]
)
