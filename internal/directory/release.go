package directory

import (
	"context"
	"strings"

	"lanyard/ent"
	"lanyard/ent/removal"
	sessionrow "lanyard/ent/session"
	"lanyard/internal/access"
	"lanyard/internal/email"
	"lanyard/internal/session"
	"lanyard/internal/store"
)

// releasedSuffix ends the placeholder of an account that gave up its email. RFC 2606 reserves it, so it has no mailbox.
const releasedSuffix = ".released.invalid"

// ReleaseEmail takes an email from an account, so that a new person can have it with an account of their own. The
// old account keeps its records and credentials, under a placeholder that nobody can sign in with. It checks no caller.
func ReleaseEmail(ctx context.Context, tx *store.Tx, by access.Caller, holder *ent.User) error {
	placeholder, err := email.Parse("email", holder.ID+"@"+email.DomainOf(holder.Email)+releasedSuffix)
	if err != nil { // the domain leaves no room
		if placeholder, err = email.Parse("email", holder.ID+"@unknown"+releasedSuffix); err != nil {
			return err
		}
	}
	if _, err := moveEmail(ctx, tx, by, holder, placeholder, false, "released"); err != nil {
		return err
	}
	// A removal goes on blocking the old account by its id, and not the new person by their email.
	if err := tx.Removal.Update().Where(removal.UserID(holder.ID), removal.Email(holder.Email)).SetEmail("").Exec(ctx); err != nil {
		return err
	}
	// A session that lived on could move the account to an email outside the domain's SSO.
	return session.End(ctx, tx, by, session.CredentialsChanged, sessionrow.UserID(holder.ID))
}

// Released reports whether an email is the placeholder that ReleaseEmail leaves.
func Released(address string) bool { return strings.HasSuffix(address, releasedSuffix) }

// AtFormerDomain returns a placeholder at the domain that its account gave up, and any other email as it is.
// Whoever has verified that domain may give the account an email again.
func AtFormerDomain(address string) string { return strings.TrimSuffix(address, releasedSuffix) }
