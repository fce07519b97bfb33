-- Stands in for pktgen: a line of 10 Mpps, through a device that passes 4.
--
--   lua pktgen.lua SCRIPT old|26.02
--
-- luacheck: globals pktgen

local settings, sent, received, sending, replaying = {}, 0, 0, false, false

pktgen = {
	screen = function() end,
	quit = function() end,
	pcap = function(port, state) replaying = port == "0" and state == "enable" end,
	set = function(_, key, value) settings[key] = value end,
	start = function(port) sending = port == "0" and replaying and settings.count == 0 end,
	stop = function() sending = false end,
	delay = function(ms)
		if sending then
			sent = sent + settings.rate * 100 * ms
			received = received + math.min(settings.rate, 40) * 100 * ms
		end
	end,
	portStats = function(port, ...)
		if select("#", ...) ~= (arg[2] == "old" and 1 or 0) then
			error("portStats, wrong number of arguments")
		end
		local counts = {["0"] = {opackets = sent, ipackets = 0}, ["1"] = {opackets = 0, ipackets = received}}
		return {[tonumber(port)] = arg[2] == "old" and counts[port] or {curr = counts[port]}, n = 1}
	end,
}

dofile(arg[1])
