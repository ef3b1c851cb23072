package fetch

import (
	"bytes"
	"cmp"
	"encoding/json"
	"encoding/xml"
	"html"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/net/html/charset"

	"foretile/config"
)

// maxOriginText bounds, in letters, what is repeated of an origin's error.
const maxOriginText = 300

var (
	// exceptionElements hold the words of an error in WMS, in OWS, in TMS and S3, and at QGIS Server.
	exceptionElements = []string{"ServiceException", "ExceptionText", "Message", "ServerException"}
	// errorPage finds the words in the web pages of MapServer and GeoWebCache.
	errorPage = regexp.MustCompile(`(?s)<TITLE>MapServer Message<.*?<BODY[^>]*>([^<]+)|<title>GWC Error<.*?<h4>([^<]+)`)
)

func (g *Getter) originText(body []byte, address string, response *http.Response) string {
	if last := response.Request; last != nil { // a redirect may have led to a signed URL
		return OriginText(body, g.settings, address, last.URL.String())
	}
	return OriginText(body, g.settings, address)
}

// OriginText returns the words of an origin's error as one short line, or "" if it has none.
// It hides what may be secret in the settings and addresses of the fetch.
func OriginText(body []byte, settings *config.LayerSettings, addresses ...string) string {
	text := exceptionText(body)
	if text == "" {
		return ""
	}
	var sent []string
	for _, address := range addresses {
		sent = append(sent, possibleSecrets(settings, address)...)
	}
	letters := []rune(redact(text, sent))
	if len(letters) > maxOriginText {
		return string(letters[:maxOriginText]) + "…"
	}
	return string(letters)
}

// exceptionText reads the error documents of map servers. body may be only the start of one.
func exceptionText(body []byte) string {
	text, _ := asText(body)
	if page := errorPage.FindSubmatch(text); page != nil {
		return oneLine(html.UnescapeString(string(page[1]) + string(page[2])))
	}
	switch {
	case bytes.HasPrefix(text, []byte("<")):
		return oneLine(xmlExceptionText(text))
	case bytes.HasPrefix(text, []byte("{")):
		return oneLine(jsonExceptionText(text))
	}
	return ""
}

// xmlExceptionText falls back on an exception's code, since its text is optional.
func xmlExceptionText(document []byte) string {
	decoder := xml.NewDecoder(bytes.NewReader(document))
	decoder.Strict, decoder.Entity, decoder.CharsetReader = false, xml.HTMLEntity, charset.NewReaderLabel
	var words strings.Builder
	var code string
	for inside := false; ; {
		token, err := decoder.RawToken()
		if err != nil {
			return cmp.Or(strings.TrimSpace(words.String()), code)
		}
		switch token := token.(type) {
		case xml.StartElement:
			inside = slices.Contains(exceptionElements, token.Name.Local)
			for _, attribute := range token.Attr {
				isCode := attribute.Name.Local == "code" || attribute.Name.Local == "exceptionCode"
				if isCode && strings.HasSuffix(token.Name.Local, "Exception") {
					code = attribute.Value
				}
			}
		case xml.EndElement:
			inside = false
			words.WriteByte(' ')
		case xml.CharData:
			if inside {
				words.Write(token)
			}
		}
	}
}

// jsonExceptionText reads the errors of ArcGIS, GeoServer, OGC API and the usual web frameworks.
func jsonExceptionText(document []byte) string {
	var report struct {
		Error struct {
			Message string
			Details []string
		}
		Exceptions                   []struct{ Text string }
		Message, Detail, Description string
	}
	_ = json.Unmarshal(document, &report) // a member of another type is left empty, and the rest are still read
	words := append([]string{report.Error.Message}, report.Error.Details...)
	for _, exception := range report.Exceptions {
		words = append(words, exception.Text)
	}
	return strings.Join(slices.Compact(append(words, report.Message, report.Detail, report.Description)), " ")
}

func oneLine(text string) string {
	isGap := func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }
	return strings.Join(strings.FieldsFunc(strings.ToValidUTF8(text, "?"), isGap), " ")
}

// explainMissing logs, once, why a layer that has given no tile yet gives none. Some servers answer 404 to a mistyped layer.
func (g *Getter) explainMissing(originText string) {
	if originText != "" && g.choice == Configured && !g.gaveTile.Load() {
		g.missingLog.Do(func() {
			g.client.log.Warn("the origin has no such tile, and has given none of this layer yet", "layer", g.layer, "cause", originText)
		})
	}
}
