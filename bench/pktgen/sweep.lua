-- Replays the capture on pktgen's port 0 at rising shares of the line rate, and
-- prints the load really offered and the frames that port 1 did not get.
--
--   pktgen -l 0-2 -- -P -m 1.0 -m 2.1 -s 0:traffic.pcap -f sweep.lua
--
-- luacheck: read globals pktgen

local tx_port, rx_port = 0, 1
local seconds = tonumber(os.getenv("SWEEP_SECONDS") or "60")
local drain_ms = 2000

-- In older releases portStats needs a second argument. In 26.02 it takes only one,
-- and has its counters under "curr".
local function count(port, name)
	local is_old, stats = pcall(pktgen.portStats, tostring(port), "port")
	if not is_old then
		stats = pktgen.portStats(tostring(port))
	end
	return (stats[port].curr or stats[port])[name]
end

local function trial(percent)
	local port = tostring(tx_port)
	local sent, received = count(tx_port, "opackets"), count(rx_port, "ipackets")
	pktgen.set(port, "rate", percent)
	pktgen.start(port)
	pktgen.delay(math.floor(seconds * 1000))
	pktgen.stop(port)
	pktgen.delay(drain_ms)
	return count(tx_port, "opackets") - sent, count(rx_port, "ipackets") - received
end

assert(seconds and seconds > 0, "SWEEP_SECONDS must be a number above 0")
pktgen.screen("off")
pktgen.pcap(tostring(tx_port), "enable")
pktgen.set(tostring(tx_port), "count", 0)

print("percent,offered_pps,sent,received,lost")
for percent = 10, 100, 10 do
	local sent, received = trial(percent)
	print(string.format("%d,%.0f,%.0f,%.0f,%.0f", percent, sent / seconds, sent, received, sent - received))
end
pktgen.quit()
