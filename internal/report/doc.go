// Package report holds the values that the appliance reports: the JSON of the
// REST API and of `classifier classify`. It has no behaviour, and imports nothing
// else of this project. A field that has been released keeps its name and meaning.
package report
