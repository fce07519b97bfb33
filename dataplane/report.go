package dataplane

import "classifier/internal/report"

// What the engine and the appliance report. The REST API serves these as JSON.
type (
	// Record is what the engine made of one frame.
	Record = report.Record
	// MagicRecord is a magic number.
	MagicRecord = report.MagicRecord
	// PLUSRecord is a PLUS header.
	PLUSRecord = report.PLUSRecord
	// SPUDRecord is a SPUD header, and the keys of its map other than the data.
	SPUDRecord = report.SPUDRecord
	// UMTPRecord is a UMTP trailer.
	UMTPRecord = report.UMTPRecord
	// OptionsRecord is a surplus area.
	OptionsRecord = report.OptionsRecord
	// Details is a datagram's app and the names in it, as words.
	Details = report.Details
	// Explanation is what the engine would make of a frame now.
	Explanation = report.Explanation
	// Flow is a copy of a flow.
	Flow = report.Flow
	// Traffic is a count of packets and their bytes.
	Traffic = report.Traffic
	// FlowEnd is why a flow ended.
	FlowEnd = report.FlowEnd
	// Filter chooses packets to capture.
	Filter = report.Filter
	// Captured is a copy of a frame as it arrived, and what became of it.
	Captured = report.Captured
	// Counters are totals since the start.
	Counters = report.Counters
	// ClassCount is the packets of one class, by verdict.
	ClassCount = report.ClassCount
	// AppCount is the datagrams of one app, by verdict.
	AppCount = report.AppCount
	// RuleCount is the frames that one rule decided.
	RuleCount = report.RuleCount
	// Status is a running appliance at one moment.
	Status = report.Status
	// PortStatus is one port.
	PortStatus = report.PortStatus
	// LcoreStatus is one lcore.
	LcoreStatus = report.LcoreStatus
	// PoolStatus is one pool of mbufs.
	PoolStatus = report.PoolStatus
)

// The ways in which a flow ends.
const (
	EndIdle    = report.EndIdle    // its timer fired
	EndClosed  = report.EndClosed  // a SPUD close or a PLUS reset
	EndEvicted = report.EndEvicted // a full table needed the room
	EndDeleted = report.EndDeleted // an operator deleted it
	EndStopped = report.EndStopped // the appliance stopped, and did not save it
)
