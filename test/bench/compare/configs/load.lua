-- wrk's requests. Arguments: path prefix, header lines, number of stored tiles,
-- one request in how many is for a new tile (0 for none), a number for this run, a query,
-- and a file that is empty or lists the stored tiles' paths.
-- load.go has the same arithmetic for a stored tile's address.
local prefix, headers, stored, missEvery, run, query
local prepared, sent = {}, 0

local function get(z, x, y)
  return "GET " .. prefix .. "/" .. z .. "/" .. x .. "/" .. y .. ".png" .. query .. " HTTP/1.1\r\n" .. headers
end

local function storedTile(i)
  local rows = stored > 2000 and 1000 or 40
  return get(12, 2000 + math.floor(i / rows), 1300 + i % rows)
end

function init(args)
  prefix, headers, query = args[1], args[2], args[6]
  stored, missEvery, run = tonumber(args[3]), tonumber(args[4]), tonumber(args[5])
  for i = 0, stored <= 2000 and stored - 1 or -1 do
    prepared[i] = storedTile(i)
  end
  local listed = 0
  for path in io.lines(args[7]) do
    prepared[listed] = "GET " .. path .. " HTTP/1.1\r\n" .. headers
    listed = listed + 1
  end
end

function request()
  sent = sent + 1
  if missEvery > 0 and sent % missEvery == 0 then
    -- Far apart, so that no prediction can turn one into a hit.
    return get(22, sent * 104729 % 4194301, (sent * 7919 % 4093) * 1024 + run)
  end
  if prepared[0] == nil then
    return storedTile(math.random(0, stored - 1))
  end
  return prepared[sent % stored]
end

function done(summary)
  local e = summary.errors
  print("RESULT", summary.requests, summary.duration, e.connect + e.read + e.write + e.status, summary.bytes)
end
