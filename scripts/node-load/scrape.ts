/** One answer of `/metrics`. */
export class Scrape {
  private readonly lines: readonly string[];

  constructor(text: string) {
    this.lines = text.split("\n");
  }

  static async of(url: string): Promise<Scrape> {
    return new Scrape(await (await fetch(url)).text());
  }

  /** Over the series of this name that have each of `texts` among their labels. */
  sum(name: string, ...texts: string[]): number {
    return this.lines
      .filter(
        (line) =>
          line.startsWith(name) && "{ ".includes(line[name.length]) && texts.every((text) => line.includes(text)),
      )
      .reduce((total, line) => total + Number(line.slice(line.lastIndexOf(" "))), 0);
  }
}
