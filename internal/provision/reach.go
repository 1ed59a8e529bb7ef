package provision

import (
	"context"
	"strings"

	eventrow "lanyard/ent/event"
	"lanyard/internal/access"
	"lanyard/internal/directory"
	"lanyard/internal/event"
	"lanyard/internal/fault"
	"lanyard/internal/store"
)

// mayGrant reports whether the calling token could give a role: by a mapped group, or because its creator could.
func (w work) mayGrant(ctx context.Context, role string) (bool, error) {
	if role == access.Member {
		return true, nil
	}
	rules, err := w.mapping(ctx)
	if err != nil || rules.gives(role) {
		return err == nil, err
	}
	token, err := store.Found(w.tx.SCIMToken.Get(ctx, w.by.ID))
	if token == nil { // just revoked
		return false, err
	}
	creator := access.SystemIn(w.env.ID)
	if strings.HasPrefix(token.Hint, linkTokenPrefix) {
		creator = access.Caller{Kind: access.SetupLink, Role: token.CreatorRole}
	} else if token.CreatorRole != "" {
		creator = access.Caller{Kind: access.User, Permissions: w.env.Roles[token.CreatorRole]}
	}
	return creator.RequireRole(w.env.Roles, role) == nil, nil
}

// requireReach refuses to change the email of someone whose role the token could not grant. Its holder could
// otherwise move that account to a mailbox of their own and sign in with the role (privilege escalation).
func (w work) requireReach(ctx context.Context, who person) error {
	if who.membership != nil {
		if err := w.requireGrant(ctx, who.membership.Role); err != nil {
			return err
		}
	}
	// Deactivating an owner and bringing them back as a member must not bring their account within reach.
	wasOwner, err := w.tx.Event.Query().Where(eventrow.UserID(who.user.ID), store.Unindexed(eventrow.OrganizationID(w.by.OrganizationID)),
		store.Unindexed(eventrow.Type(string(event.OrganizationOwnerDeprovisioned)))).Exist(ctx)
	if !wasOwner {
		return err
	}
	return w.requireGrant(ctx, access.Owner)
}

// requireInvitationInReach refuses to move an account to an email that is invited to a role beyond the token.
func (w work) requireInvitationInReach(ctx context.Context, address string) error {
	invitations, err := directory.OpenInvitations(ctx, w.tx.Client, w.by, address)
	if err != nil || len(invitations) == 0 {
		return err
	}
	return w.requireGrant(ctx, invitations[0].Role)
}

func (w work) requireGrant(ctx context.Context, role string) error {
	may, err := w.mayGrant(ctx, role)
	if err == nil && !may {
		return fault.New(fault.Forbidden, "This token can't grant the role %s, so it can't change an email that goes with that role. "+
			"Ask the app's support to change it, or use a token of someone who can grant the role.", role)
	}
	return err
}
