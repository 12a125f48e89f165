/** `get  /x` is `GET /x`. A name stays as it is. */
export function normaliseApi(api: string): string {
  return api.trim().replace(/^([A-Za-z-]+)\s+(?=[/*])/, (_, method: string) => `${method.toUpperCase()} `);
}
