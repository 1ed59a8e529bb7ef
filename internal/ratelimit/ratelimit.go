// Package ratelimit counts attempts in the database, so that a limit holds
// across servers. docs/limits.md lists the rules.
package ratelimit

import (
	"context"
	"net/netip"
	"strings"
	"time"

	"lanyard/internal/access"
)

// Rule allows Max uses by one subject in each Window.
type Rule struct {
	Name   string
	Max    int
	Window time.Duration
	// Always keeps the rule on when rate limits are off.
	Always bool
}

// A stranger soon exhausts the tight limit on their own address and an
// account together, and so takes little of the account's wider one. Limits on
// an address alone are wide enough for an office.
var (
	PasswordsPerAccountAndAddress = Rule{Name: "wrong passwords for an account from one address", Max: 10, Window: 15 * time.Minute}
	PasswordsPerAccount           = Rule{Name: "wrong passwords for an account from new addresses", Max: 100, Window: time.Hour}
	PasswordsPerAddress           = Rule{Name: "wrong passwords from one address", Max: 1000, Window: 15 * time.Minute}

	MailPerAccountAndAddress = Rule{Name: "mailed codes for an account from one address", Max: 5, Window: 15 * time.Minute}
	MailPerAccount           = Rule{Name: "mailed codes for an account from new addresses", Max: 30, Window: time.Hour}
	MailPerAddress           = Rule{Name: "mailed codes from one address", Max: 300, Window: 15 * time.Minute}

	CodesPerAddress = Rule{Name: "wrong codes from one address", Max: 300, Window: 15 * time.Minute}
	MFACodesPerUser = Rule{Name: "wrong second-factor codes for a user", Max: 5, Window: 15 * time.Minute, Always: true}

	FlowsPerAddress = Rule{Name: "sign-ins begun from one address", Max: 3000, Window: 15 * time.Minute}

	InvitationsPerUser      = Rule{Name: "invitations sent by a user", Max: 200, Window: time.Hour}
	InvitationsPerAddress   = Rule{Name: "invitations sent by users from one address", Max: 1000, Window: time.Hour}
	InvitationsPerDirectory = Rule{Name: "invitations sent by an organization's directory", Max: 1000, Window: time.Hour}
	InvitationsPerRecipient = Rule{Name: "invitations from an organization to one person", Max: 10, Window: time.Hour}
)

// Use is one use of a rule by one subject.
type Use struct {
	rule    Rule
	subject string
}

// By returns a use of the rule by the subject that the parts name together.
func (r Rule) By(parts ...string) Use { return Use{r, strings.Join(parts, "\x00")} }

// Client returns the request's address as a subject. An IPv6 client has a
// whole /64 to choose from, so that is one subject.
func Client(ctx context.Context) string { return Network(access.OriginOf(ctx).Address) }

// Network returns the subject that an address counts as.
func Network(address netip.Addr) string {
	if address = address.Unmap(); address.Is6() {
		return netip.PrefixFrom(address.WithZone(""), 64).Masked().String()
	}
	return address.String()
}
