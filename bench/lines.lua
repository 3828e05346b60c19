-- Sends each line of a file in turn, as the path or else as Authorization. Arguments: the file, and how many have been sent before.
local requests, sent = {}, 0

function init(args)
  for line in io.lines(args[1]) do
    requests[#requests + 1] = line:sub(1, 1) == "/" and wrk.format(nil, line)
      or wrk.format(nil, nil, { Host = wrk.headers["Host"], Authorization = line })
  end
  sent = tonumber(args[2])
end

function request()
  sent = sent + 1
  return requests[sent % #requests + 1]
end
