package fetch

import (
	"encoding/base64"
	"net/url"
	"slices"
	"strings"

	"foretile/config"
	"foretile/internal/percent"
	"foretile/internal/query"
)

const (
	redacted = "REDACTED"
	// So many bytes of a secret are hidden wherever they stand, since a server may cut or escape the rest.
	secretRun = 6
	// A shorter part of a path, such as wms or a tile's column, is no secret.
	minPathSecret = 4
)

var (
	// standardParams have the meaning that WMS, WMTS and ArcGIS give them, and an error is about their values.
	standardParams = []string{
		"service", "request", "version", "layers", "layer", "styles", "style", "format", "transparent", "tiled", "exceptions", "srs", "crs",
		"bbox", "width", "height", "tilematrixset", "tilematrix", "tilerow", "tilecol", "f", "bboxsr", "imagesr", "size",
	}
	// standardSegments are in the paths of map servers, and in the words of their errors too.
	standardSegments = []string{
		"geoserver", "geowebcache", "mapproxy", "mapcache", "mapserv", "mapserver", "imageserver", "arcgis", "rest",
		"service", "services", "wmts", "tile", "tiles", "export", "default", "1.0.0",
	}
)

// possibleSecrets returns all that a fetch sends and that no standard explains. Any of it may be a key.
func possibleSecrets(settings *config.LayerSettings, address string) (secrets []string) {
	for name, value := range settings.Headers {
		if name != "User-Agent" && name != "Accept" {
			secrets = append(secrets, value)
			secrets = append(secrets, strings.FieldsFunc(value, func(r rune) bool { return strings.ContainsRune(" ;,=", r) })...)
		}
		if login, isBasic := strings.CutPrefix(value, "Basic "); isBasic {
			decoded, _ := base64.StdEncoding.DecodeString(login)
			secrets = append(secrets, strings.SplitN(string(decoded), ":", 2)...)
		}
	}
	sent, err := url.Parse(address)
	if err != nil {
		return append(secrets, address)
	}
	if password, _ := sent.User.Password(); sent.User != nil {
		user := sent.User.Username()
		secrets = append(secrets, user, password, base64.StdEncoding.EncodeToString([]byte(user+":"+password)))
	}
	for segment := range strings.FieldsFuncSeq(sent.EscapedPath(), func(r rune) bool { return strings.ContainsRune("/;=", r) }) {
		if len(segment) >= minPathSecret && !slices.Contains(standardSegments, strings.ToLower(segment)) {
			secrets = append(secrets, segment, percent.Decode(segment))
		}
	}
	for p := range query.All(sent.RawQuery) {
		name, written := p.Raw()
		switch {
		case p.Is(standardParams...) && !p.Is(settings.SecretParams...):
		case written == "": // a key may stand alone
			secrets = append(secrets, name, p.Name)
		default:
			secrets = append(secrets, written, p.Value, percent.Decode(written))
		}
	}
	return secrets
}

// redact hides each word of a line that holds a part of a secret, in any case. A short secret has to be the whole word.
func redact(line string, secrets []string) string {
	text := lowerASCII(line)
	hidden, runs := make([]bool, len(text)), map[string]bool{}
	hide := func(from, to int) {
		for from > 0 && isWordByte(text[from-1]) {
			from--
		}
		for to < len(text) && isWordByte(text[to]) {
			to++
		}
		for i := from; i < to; i++ {
			hidden[i] = true
		}
	}
	for _, secret := range secrets {
		for _, spelling := range [...]string{oneLine(secret), url.QueryEscape(secret)} {
			spelling = lowerASCII(spelling)
			for i := 0; i+secretRun <= len(spelling); i++ {
				runs[spelling[i:i+secretRun]] = true
			}
			for i := 0; spelling != "" && len(spelling) < secretRun && i < len(text); i++ {
				if isWordAt(text, i, spelling) {
					hide(i, i+len(spelling))
				}
			}
		}
	}
	for i := 0; i+secretRun <= len(text); i++ {
		if runs[text[i:i+secretRun]] && slices.Contains(hidden[i:i+secretRun], false) {
			hide(i, i+secretRun)
		}
	}
	var shown strings.Builder
	for i := range len(line) {
		if !hidden[i] {
			shown.WriteByte(line[i])
		} else if i == 0 || !hidden[i-1] {
			shown.WriteString(redacted)
		}
	}
	return shown.String()
}

func isWordAt(text string, at int, word string) bool {
	end := at + len(word)
	return strings.HasPrefix(text[at:], word) && (at == 0 || !isWordByte(text[at-1])) && (end == len(text) || !isWordByte(text[end]))
}

// isWordByte is for text in lower case. It takes every byte beyond ASCII, so that no letter is cut in two.
func isWordByte(b byte) bool { return b >= 'a' && b <= 'z' || b >= '0' && b <= '9' || b >= 0x80 }

// lowerASCII keeps every byte in its place, which strings.ToLower does not.
func lowerASCII(text string) string {
	lower := []byte(text)
	for i, b := range lower {
		if b >= 'A' && b <= 'Z' {
			lower[i] += 'a' - 'A'
		}
	}
	return string(lower)
}
