/** The sum of a process's series whose name and labels begin with this text. */
export async function metricOf({ opsUrl }, start) {
  const lines = (await (await fetch(`${opsUrl}/metrics`)).text()).split('\n');
  return lines
    .filter((line) => line.startsWith(start))
    .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}
