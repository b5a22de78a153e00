// Requests to the server. Whatever fails throws an Error whose message is meant for the user.

/** The presets, formats and limits that the server put in the page. */
export const serverData = JSON.parse(document.getElementById("data").textContent);

export const isAbort = (error) => error.name === "AbortError";

/** Fetch from the server. Returns the parsed answer if it is JSON, and otherwise the response. */
async function request(path, options) {
  const response = await fetch(path, options).catch((error) => {
    if (isAbort(error)) throw error;
    throw new Error("The server does not answer. If it was stopped, run `upscale serve` again.");
  });
  if (!response.ok) throw new Error(await response.text());
  if (!response.headers.get("Content-Type").startsWith("application/json")) return response;
  const answer = await response.json();
  if (answer.error) throw new Error(answer.error);
  return answer;
}

export const get = (path) => request(path);
export const remove = (path) => request(path, { method: "DELETE" });
export const post = (path, body, signal) =>
  request(path, { method: "POST", body: JSON.stringify(body), signal });

export async function picture(path, body, signal) {
  const response = await post(path, body, signal);
  const image = await createImageBitmap(await response.blob());
  signal.throwIfAborted();
  return image;
}

export async function upload(file) {
  if (file.size > serverData.maxUploadBytes) {
    const limit = serverData.maxUploadBytes / 1e9;
    throw new Error(`${file.name}: the page takes files of up to ${limit} GB; use the command`);
  }
  // A dropped folder looks like a file until it is read.
  await file.slice(0, 1).arrayBuffer().catch(() => {
    throw new Error(`${file.name}: cannot be read; if it is a folder, drop the photos in it`);
  });
  return request(`photos?name=${encodeURIComponent(file.name)}`, { method: "POST", body: file });
}

/** Start a job, and yield each of its steps. Aborting `signal` stops it. */
export async function* steps(kind, body, signal) {
  const response = await post(`jobs/${kind}`, body, signal);
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const lines = (unfinished + read.value).split("\n");
    unfinished = lines.pop();
    yield* lines.map((line) => JSON.parse(line));
  }
}
