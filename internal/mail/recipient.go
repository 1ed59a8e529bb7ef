package mail

import (
	"context"
	"fmt"

	"lanyard/ent"
	"lanyard/ent/user"
	"lanyard/internal/email"
)

// checkRecipient returns errRefused for a message that could reach someone other than its recipient. It runs as the
// message is sent, so that no answer to a request reveals whether the email has an account (enumeration).
func (s *Service) checkRecipient(ctx context.Context, row *ent.Message) error {
	if email.HasEncodedWord(row.Recipient) {
		return fmt.Errorf("%w: the recipient contains an encoded word", errRefused)
	}
	if !email.HasRoute(row.Recipient) {
		return nil
	}
	// Such an email can't be verified by a message. A user whose email is verified already still needs their codes.
	verified, err := s.db.User.Query().
		Where(user.EnvironmentID(row.EnvironmentID), user.Email(row.Recipient), user.EmailVerified(true)).Exist(ctx)
	if err != nil || verified {
		return err
	}
	return fmt.Errorf("%w: the recipient contains %% or !, and is no user's verified email", errRefused)
}
