package saml

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"

	"lanyard/internal/limit"
)

var (
	responseElements = limit.Limit{Name: "XML elements in a SAML response", Max: 20_000}
	metadataElements = limit.Limit{Name: "XML elements in SAML metadata", Max: 5000}
	xmlDepth         = limit.Limit{Name: "levels of nesting in SAML's XML", Max: 64}
	xmlParts         = limit.Limit{Name: "attributes and texts in SAML's XML", Max: 60_000}
	xmlComments      = limit.Limit{Name: "comments and instructions in SAML's XML", Max: 500}
)

// checkShape reads XML without building anything, to stop a denial of service by a small document: the libraries take
// kilobytes for each element, and quadratic time for comments and nesting.
func checkShape(document []byte, maxElements limit.Limit) error {
	decoder := xml.NewDecoder(bytes.NewReader(document))
	// Any declared encoding is read as it is, as etree does, so that declaring one does not end the check early.
	decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	var elements, depth, parts, comments int
	for {
		token, err := decoder.RawToken()
		if err != nil {
			return nil //nolint:nilerr // the end, or a syntax error that the parser will stop at too
		}
		switch token := token.(type) {
		case xml.StartElement:
			elements, depth, parts = elements+1, depth+1, parts+len(token.Attr)
		case xml.EndElement:
			depth--
		case xml.CharData:
			parts++
		default:
			comments++
		}
		err = errors.Join(maxElements.Check(elements), xmlDepth.Check(depth), xmlParts.Check(parts), xmlComments.Check(comments))
		if err != nil {
			return err
		}
	}
}
