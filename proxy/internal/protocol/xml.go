package protocol

import (
	_ "embed"
	"encoding/xml"
	"strconv"
	"strings"
)

// XMLType is the media type of capabilities and exception reports.
const XMLType = "application/xml"

func escape(text string) string {
	var out strings.Builder
	_ = xml.EscapeText(&out, []byte(text)) // a Builder cannot fail
	return out.String()
}

func formatNumber(f float64) string { return strconv.FormatFloat(f, 'f', -1, 64) }
