package store

import (
	"testing"

	"lanyard/internal/testkit"
)

func TestUpgradeRemembersWhomSCIMHadDeactivated(t *testing.T) {
	const released = 3 // migration 0004
	for name, c := range map[string]struct {
		attributes string
		unlisted   bool
	}{
		"renamed": {`{"userName": "0a1bkim@example.com"}`, true},
		"kept":    {`{"userName": "Kim@Example.com"}`, false},
	} {
		t.Run(name, func(t *testing.T) {
			testkit.Databases(t, func(t *testing.T, url string) {
				db := opened(t, Config{URL: url})
				must(t, db.migrate(t.Context(), history(t, db)[released]))
				populate(t, db)
				_, err := db.writers.ExecContext(t.Context(),
					`UPDATE scim_user SET active = false, email = 'kim@example.com', external_id = 'e-1', attributes = '`+c.attributes+`'`)
				must(t, err)
				must(t, db.Migrate(t.Context()))

				var externalID string
				var unlisted bool
				must(t, db.Row(t.Context(), "SELECT scim_external_id, listed_email IS NOT NULL FROM membership_removal, scim_user").Scan(&externalID, &unlisted))
				if externalID != "e-1" || unlisted != c.unlisted {
					t.Errorf("the removal has the externalId %q, and unlisted is %t", externalID, unlisted)
				}
			})
		})
	}
}
