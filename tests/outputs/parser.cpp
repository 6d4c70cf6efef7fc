// Feeds standard input to the sketch's parser, and prints each command that it accepts.
#include <stdio.h>

#include "edge_line.h"

int main() {
  EdgeLine line;
  for (int byte; (byte = getchar()) != EOF;) {
    if (line.feed((char)byte, 0)) {
      const EdgeCommand command = line.command(0);
      printf("%d %d %d\n", command.forward, command.turn, command.climb);
    }
  }
}
