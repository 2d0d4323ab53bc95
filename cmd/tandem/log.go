package main

import (
	"io"
	"os"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/pflag"
	"golang.org/x/term"
)

// Whole seconds, zerolog's default, cannot order the events of a failover.
const (
	jsonTime    = "2006-01-02T15:04:05.000Z07:00"
	consoleTime = time.TimeOnly + ".000"
)

// processField names the server, where several share one stream.
const processField = "process"

func init() { zerolog.TimeFieldFormat = jsonTime }

type logOptions struct {
	level, format string
}

func (o *logOptions) flags() *pflag.FlagSet {
	o.level, o.format = "info", "console"
	flags := newFlagSet()
	flags.Var(choice{&o.level, []string{"debug", "info", "warn", "error"}}, "log-level", "the least `level` to log: debug, info, warn or error")
	flags.Var(choice{&o.format, []string{"console", "json"}}, "log-format", "the log's `format`: console or json")
	return flags
}

// logger returns a log on w. A process that is not empty is named on every line.
func (o *logOptions) logger(w io.Writer, process string) zerolog.Logger {
	if o.format == "console" {
		w = console(w, process != "")
	}
	level, _ := zerolog.ParseLevel(o.level) // the flag admits only levels
	fields := zerolog.New(zerolog.SyncWriter(w)).Level(level).With().Timestamp()
	if process != "" {
		fields = fields.Str(processField, process)
	}
	return fields.Logger()
}

func console(w io.Writer, named bool) zerolog.ConsoleWriter {
	file, isFile := w.(*os.File)
	writer := zerolog.ConsoleWriter{Out: w, TimeFormat: consoleTime, NoColor: !isFile || !term.IsTerminal(int(file.Fd()))}
	if named {
		writer.PartsOrder = []string{zerolog.TimestampFieldName, zerolog.LevelFieldName, processField, zerolog.MessageFieldName}
		writer.FieldsExclude = []string{processField}
	}
	return writer
}
