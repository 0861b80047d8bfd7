// Package nesting bounds the depth of the JSON that either program accepts.
package nesting

// Max is far above any request's, and far below what the decoder would recurse to.
const Max = 32

// TooDeep reports whether JSON is nested beyond [Max]. It leaves other faults to the decoder.
func TooDeep(data []byte) bool {
	depth, quoted := 0, false
	for i := 0; i < len(data) && depth <= Max; i++ {
		switch c := data[i]; {
		case c == '"':
			quoted = !quoted
		case quoted && c == '\\':
			i++
		case !quoted && (c == '{' || c == '['):
			depth++
		case !quoted && (c == '}' || c == ']'):
			depth--
		}
	}
	return depth > Max
}
