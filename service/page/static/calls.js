// Calls to the service. A call is {path, query, key, text, file}; a file stands in for the text.

export class Refused extends Error {
  constructor(problems) {
    super(problems[0].msg);
    this.problems = problems;
  }
}

/** The answer as JSON text and as a report. `onProgress` hears shares from 0 to 1. */
export async function calculate(call, signal, onProgress) {
  const reply = await send(call, "application/x-ndjson, text/html", signal);
  for await (const line of lines(reply.body)) {
    if (line.startsWith('{"result":')) {
      // The result is cut out, not parsed, which would round a seed above 2^53.
      const end = line.lastIndexOf(',"report":"');
      const html = JSON.parse(line.slice(end + ',"report":'.length, -1));
      return { json: line.slice('{"result":'.length, end), html };
    }
    const event = JSON.parse(line);
    if (event.detail) throw new Refused(event.detail);
    onProgress(event.progress);
  }
  throw new Error("The reply ended before the answer");
}

/** The main table. The same request always gets the same answer, so it matches the report. */
export async function table(call, signal) {
  return (await send(call, "text/csv", signal)).blob();
}

/** The same call for a POSIX shell. It names the key and does not hold it. */
export function curl(call) {
  const quoted = (word) => `'${word.replaceAll("'", "'\\''")}'`;
  const key = call.key ? ' -H "Authorization: Bearer $BALLAST_KEY"' : "";
  const start = `curl -g ${quoted(address(call))}${key} --data-binary`;
  if (call.file) return `${start} ${quoted(`@./${call.file.name}`)}\n`;
  let end = "END";
  while (call.text.includes(end)) end += "_";
  return `${start} @- <<'${end}'\n${call.text.replace(/\n$/, "")}\n${end}\n`;
}

function address(call) {
  const url = new URL(`.${call.path}`, document.baseURI);
  url.search = call.query;
  return url.href;
}

async function send(call, accept, signal) {
  const headers = { Accept: accept };
  if (call.key) headers.Authorization = `Bearer ${call.key}`;
  const body = call.file ?? call.text;
  const reply = await fetch(address(call), { method: "POST", headers, body, signal });
  if (reply.ok) return reply;
  const refusal = await reply.json().catch(() => null);
  if (Array.isArray(refusal?.detail)) throw new Refused(refusal.detail);
  throw new Error(`The reply was ${reply.status} ${reply.statusText}`.trim());
}

async function* lines(body) {
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  let pending = "";
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const parts = read.value.split("\n");
    parts[0] = pending + parts[0];
    pending = parts.pop();
    yield* parts;
  }
}
