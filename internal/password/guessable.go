package password

import (
	"cmp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/trustelem/zxcvbn/frequency"

	"lanyard/internal/fault"
)

const (
	// maxPadding is how many digits and symbols around a word leave it guessable, as in "Summer2024!".
	maxPadding = 5
	// minName is the length below which a word of an email or a name could be in any password by chance.
	minName = 3

	advice = "Choose one that is harder to guess, such as a few unrelated words."
)

// RefuseGuessable returns a fault on field if a dictionary attack would try password early:
// it is a common one, or is made of the user's email or the product's name. Call Check first.
func RefuseGuessable(field, password, email, product string) error {
	folded := fold(password)
	switch {
	case madeOf(folded, email):
		return fault.Invalid(field, "That password is too close to your email. %s", advice).Because("password_contains_email")
	case madeOf(folded, product, "Lanyard"):
		return fault.Invalid(field, "That password is too close to this product's name. %s", advice).Because("password_contains_name")
	case common(folded):
		return fault.Invalid(field, "That password is too common. %s", advice).Because("password_too_common")
	}
	return nil
}

func fold(s string) string { return strings.ToLower(normalize(s)) }

var lookalikes = strings.NewReplacer("@", "a", "4", "a", "3", "e", "1", "i", "!", "i", "0", "o", "$", "s", "5", "s", "7", "t")

// common reports whether s is a listed password, a run of keys or a repetition, perhaps padded or respelled.
func common(s string) bool {
	unit := s[:strings.Index((s + s)[1:], s)+1]
	if unit != s && utf8.RuneCountInString(unit) < MinLength {
		return true
	}
	notLetter := func(r rune) bool { return !unicode.IsLetter(r) }
	symbol := func(r rune) bool { return notLetter(r) && !unicode.IsDigit(r) }
	for _, word := range []string{unit, strings.TrimFunc(unit, symbol), strings.TrimRightFunc(unit, notLetter), strings.TrimFunc(unit, notLetter)} {
		if word != "" && len(unit)-len(word) <= maxPadding && (listed(word) || listed(lookalikes.Replace(word)) || isRun(word)) {
			return true
		}
	}
	return false
}

// listed scans the list. That is far quicker than the hash that follows, so an index would only cost memory.
func listed(word string) bool { return slices.Contains(frequency.FrequencyLists["passwords"], word) }

var runs = []string{"abcdefghijklmnopqrstuvwxyz", "01234567890123456789", "qwertyuiopasdfghjklzxcvbnm"}

func isRun(word string) bool {
	backwards := []rune(word)
	slices.Reverse(backwards)
	return len(word) >= minName && slices.ContainsFunc(runs, func(run string) bool {
		return strings.Contains(run, word) || strings.Contains(run, string(backwards))
	})
}

// madeOf reports whether password holds words of the names, and little besides.
func madeOf(password string, names ...string) bool {
	words := strings.FieldsFunc(fold(strings.Join(names, " ")), separator)
	slices.SortFunc(words, func(a, b string) int { return cmp.Compare(len(b), len(a)) })
	whole := strings.Join(strings.FieldsFunc(password, func(r rune) bool { return strings.ContainsRune(" .@+-_", r) }), "")
	rest := whole
	for _, name := range names { // also one whose words are all short
		if joined := strings.Join(strings.FieldsFunc(fold(name), separator), ""); utf8.RuneCountInString(joined) >= minName {
			rest = strings.ReplaceAll(rest, joined, "")
		}
	}
	for _, word := range words {
		if utf8.RuneCountInString(word) >= minName {
			rest = strings.ReplaceAll(rest, word, "")
		}
	}
	return rest != whole && (utf8.RuneCountInString(rest) <= maxPadding || common(rest))
}

func separator(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }
