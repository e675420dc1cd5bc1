package command

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf16"
)

// printable spells out what a terminal would obey: escapes, line breaks, and changes of direction.
func printable(text string) string {
	var safe strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			safe.WriteRune(r)
		} else {
			safe.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return safe.String()
}

// printJSON escapes more than encoding/json does, since JSON is read in terminals too.
func (c *client) printJSON(value any) error {
	encoded, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	var safe strings.Builder
	for _, r := range string(encoded) {
		if r == '\n' || unicode.IsGraphic(r) {
			safe.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&safe, `\u%04x`, unit)
		}
	}
	_, err = fmt.Fprintln(c.out, safe.String())
	return err
}

// say prints the sentence, or with --json the answer.
func (c *client) say(answer any, sentence string) error {
	if c.asJSON {
		return c.printJSON(answer)
	}
	_, err := fmt.Fprintln(c.out, printable(sentence))
	return err
}

// table prints a row per item, or with --json the answer.
func table[Item any](c *client, answer any, items []Item, ifEmpty, header string, row func(Item) []string) error {
	if c.asJSON || len(items) == 0 {
		return c.say(answer, ifEmpty)
	}
	var text strings.Builder
	text.WriteString(header + "\n")
	for _, item := range items {
		cells := row(item)
		for i := range cells {
			cells[i] = printable(cells[i])
		}
		text.WriteString(strings.Join(cells, "\t") + "\n")
	}
	columns := tabwriter.NewWriter(c.out, 0, 0, 2, ' ', 0)
	if _, err := columns.Write([]byte(text.String())); err != nil {
		return err
	}
	return columns.Flush()
}

func ago(timestamp string) string {
	at, err := time.Parse(time.RFC3339, timestamp)
	if err != nil {
		return timestamp
	}
	return max(time.Since(at), 0).Round(time.Second).String() + " ago"
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}
