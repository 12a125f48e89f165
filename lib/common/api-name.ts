/** `get  /x` is `GET /x`. A name stays as it is. */
export function normaliseApi(api: string): string {
  const name = api.trim();
  const route = /^([A-Za-z-]+)\s+(?=[/*])/.exec(name);
  return route?.[1] ? `${route[1].toUpperCase()} ${name.slice(route[0].length)}` : name;
}
