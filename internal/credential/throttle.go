package credential

import (
	"context"
	"net/netip"
	"slices"

	entsession "lanyard/ent/session"
	"lanyard/ent/user"
	"lanyard/internal/fault"
	"lanyard/internal/ratelimit"
)

// Throttle counts an attempt on an account: first against the client's address
// with that account, then against the address, then against the account. The
// last does not bind an address that the user has a session from, so
// strangers can't lock them out. It returns the uses that it counted.
func (s *Service) Throttle(ctx context.Context, environmentID, address string, perPair, perClient, perAccount ratelimit.Rule) ([]ratelimit.Use, error) {
	client := ratelimit.Client(ctx)
	uses := []ratelimit.Use{perPair.By(environmentID, address, client), perClient.By(client), perAccount.By(environmentID, address)}
	passed, limited := s.Limiter.TakeUntilRefused(ctx, uses...)
	if byAccount := fault.Is(limited, fault.RateLimited) && len(passed) == 2; !byAccount {
		return passed, limited
	}
	seen, err := s.DB.Session.Query().Where(entsession.HasUserWith(user.EnvironmentID(environmentID), user.Email(address))).
		Unique(true).Select(entsession.FieldIPAddress).Strings(ctx)
	if err != nil || slices.ContainsFunc(seen, func(ip string) bool {
		parsed, err := netip.ParseAddr(ip)
		return err == nil && ratelimit.Network(parsed) == client
	}) {
		return passed, err
	}
	return nil, limited
}

// LimitCodeTries runs try within the user's allowance of wrong second-factor
// codes. The allowance is the user's, not a flow's: whoever has the password can start any number of flows.
func (s *Service) LimitCodeTries(ctx context.Context, userID string, try func() error) error {
	use := ratelimit.MFACodesPerUser.By(userID)
	if err := s.Limiter.Take(ctx, use); err != nil {
		return err
	}
	err := try()
	if !fault.Is(err, fault.InvalidCode) {
		_ = s.Limiter.Refund(ctx, use) // losing a try is better than losing what try committed
	}
	return err
}
