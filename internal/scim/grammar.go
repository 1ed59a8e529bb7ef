package scim

import (
	"encoding/json"
	"strconv"
	"strings"

	parser "github.com/scim2/filter-parser/v2"

	"lanyard/internal/text"
)

// scanner reads RFC 7644's filters and paths into filter-parser's types, in time that is linear in their length.
// That package's own parser takes microseconds for each character, which makes a large request a denial of service.
//
// Its methods that report false may have consumed input.
type scanner struct{ rest string }

const (
	letters   = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	digits    = "0123456789"
	nameChars = letters + digits + "-_"
	uriChars  = letters + digits + "-.:"
)

var comparisons = []parser.CompareOperator{
	parser.EQ, parser.NE, parser.CO, parser.SW, parser.EW, parser.GT, parser.LT, parser.GE, parser.LE,
}

// scanFilter reads a whole filter. It recurses at each parenthesis, so the caller bounds the length.
func scanFilter(filter string) (parser.Expression, bool) {
	s := scanner{filter}
	expression, ok := s.disjunction()
	return expression, ok && s.rest == ""
}

// scanPath reads a whole patch path.
func scanPath(given string) (path parser.Path, ok bool) {
	s := scanner{given}
	if path.AttributePath, ok = s.attributePath(); !ok || s.rest == "" {
		return path, ok
	}
	if path.ValueExpression, ok = s.brackets(); !ok {
		return path, false
	}
	path.SubAttribute, ok = s.subAttribute()
	return path, ok && s.rest == ""
}

// take consumes a token, in any case, if it comes next.
func (s *scanner) take(token string) bool {
	found := len(s.rest) >= len(token) && strings.EqualFold(s.rest[:len(token)], token)
	if found {
		s.rest = s.rest[len(token):]
	}
	return found
}

// span consumes the longest run of the characters.
func (s *scanner) span(characters string) string {
	all := s.rest
	s.rest = strings.TrimLeft(all, characters)
	return all[:len(all)-len(s.rest)]
}

// takeAfterSpaces consumes spaces and a token, or nothing.
func (s *scanner) takeAfterSpaces(token string) bool {
	ahead := *s
	if ahead.span(" "); !ahead.take(token) {
		return false
	}
	*s = ahead
	return true
}

// open consumes an opening bracket or parenthesis with the spaces around it, or nothing.
func (s *scanner) open(bracket string) bool {
	found := s.takeAfterSpaces(bracket)
	if found {
		s.span(" ")
	}
	return found
}

// openNot consumes "not (", or nothing: "not" alone is an attribute's name.
func (s *scanner) openNot() bool {
	ahead := *s
	if !ahead.take("not") || !ahead.open("(") {
		return false
	}
	*s = ahead
	return true
}

func (s *scanner) disjunction() (parser.Expression, bool) { return s.joined(parser.OR, s.conjunction) }

func (s *scanner) conjunction() (parser.Expression, bool) { return s.joined(parser.AND, s.term) }

func (s *scanner) joined(operator parser.LogicalOperator, operand func() (parser.Expression, bool)) (parser.Expression, bool) {
	left, ok := operand()
	for ok && strings.HasPrefix(s.rest, " ") && s.takeAfterSpaces(string(operator)+" ") {
		s.span(" ")
		var right parser.Expression
		right, ok = operand()
		left = &parser.LogicalExpression{Left: left, Right: right, Operator: operator}
	}
	return left, ok
}

func (s *scanner) term() (parser.Expression, bool) {
	if negated := s.openNot(); negated || s.open("(") {
		inner, ok := s.disjunction()
		if negated {
			inner = &parser.NotExpression{Expression: inner}
		}
		return inner, ok && s.takeAfterSpaces(")")
	}
	start := *s
	if path, ok := s.attributePath(); ok && strings.HasPrefix(strings.TrimLeft(s.rest, " "), "[") {
		inner, ok := s.brackets()
		return &parser.ValuePath{AttributePath: path, ValueFilter: inner}, ok
	}
	*s = start
	return s.comparison()
}

// brackets reads the filter that picks among an attribute's values. It has two comparisons at most, since a patch
// tests it against each value.
func (s *scanner) brackets() (parser.Expression, bool) {
	if !s.open("[") {
		return nil, false
	}
	negated := s.openNot()
	inner, ok := s.comparison()
	for _, operator := range []parser.LogicalOperator{parser.OR, parser.AND} {
		if ok && s.takeAfterSpaces(string(operator)) {
			s.span(" ")
			var right parser.Expression
			right, ok = s.comparison()
			inner = &parser.LogicalExpression{Left: inner, Right: right, Operator: operator}
			break
		}
	}
	if negated {
		inner, ok = &parser.NotExpression{Expression: inner}, ok && s.takeAfterSpaces(")")
	}
	return inner, ok && s.takeAfterSpaces("]")
}

func (s *scanner) comparison() (parser.Expression, bool) {
	path, ok := s.attributePath()
	if !ok || s.span(" ") == "" {
		return nil, false
	}
	if s.take(string(parser.PR)) {
		return &parser.AttributeExpression{AttributePath: path, Operator: parser.PR}, true
	}
	for _, operator := range comparisons {
		if s.take(string(operator) + " ") {
			s.span(" ")
			value, ok := s.value()
			return &parser.AttributeExpression{AttributePath: path, Operator: operator, CompareValue: value}, ok
		}
	}
	return nil, false
}

func (s *scanner) attributePath() (path parser.AttributePath, ok bool) {
	ahead := *s
	if end := strings.LastIndexByte(ahead.span(uriChars), ':'); end > 0 {
		path.URIPrefix, s.rest = new(s.rest[:end]), s.rest[end+1:]
	}
	if path.AttributeName, ok = s.name(); ok {
		path.SubAttribute, ok = s.subAttribute()
	}
	return path, ok
}

// subAttribute reads ".name", or returns nil if no dot comes next.
func (s *scanner) subAttribute() (*string, bool) {
	if !s.take(".") {
		return nil, true
	}
	name, ok := s.name()
	return &name, ok
}

func (s *scanner) name() (string, bool) {
	all := s.rest
	s.take("$")
	ok := s.span(letters) != ""
	s.span(nameChars)
	return all[:len(all)-len(s.rest)], ok
}

// value reads a JSON scalar. A string keeps its escapes.
func (s *scanner) value() (any, bool) {
	switch {
	case s.take("true"):
		return true, true
	case s.take("false"):
		return false, true
	case s.take("null"):
		return nil, true
	case strings.HasPrefix(s.rest, `"`):
		return s.quoted()
	}
	number := s.span(digits + "+-.eE")
	value, err := strconv.ParseFloat(number, 64)
	ok := err == nil && json.Valid([]byte(number))
	if !strings.ContainsAny(number, ".eE") {
		return int(value), ok
	}
	return value, ok
}

func (s *scanner) quoted() (string, bool) {
	for i := 1; i < len(s.rest); i++ {
		switch s.rest[i] {
		case '\\':
			i++
		case '"':
			literal := s.rest[:i+1]
			s.rest = s.rest[i+1:]
			return literal[1:i], text.Storable(literal) && json.Valid([]byte(literal))
		}
	}
	return "", false
}
