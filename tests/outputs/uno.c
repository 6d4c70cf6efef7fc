// Runs a sketch on an emulated ATmega328P. Each line of input is hex bytes for its serial port and
// how many milliseconds to run; each line of output is both wheels' signed duty and what it sent.
#include <stdio.h>
#include <stdlib.h>

#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { PORTD = 0x2B, TCCR0A = 0x44, OCR0A = 0x47, OCR0B = 0x48, CYCLES_PER_MS = 16000 };

static char sent[4096];
static size_t sent_length;

static void on_byte(struct avr_irq_t *irq, uint32_t value, void *unused) {
  if (sent_length < sizeof sent - 1) sent[sent_length++] = value == '\n' ? ' ' : value;
}

static int duty(avr_t *avr, int connected_bit, int compare, int pwm_pin, int reverse_pin) {
  const uint8_t *data = avr->data;
  int value = data[TCCR0A] >> connected_bit & 1 ? data[compare] : 255 * (data[PORTD] >> pwm_pin & 1);
  return data[PORTD] >> reverse_pin & 1 ? -value : value;
}

int main(int count, char **arguments) {
  static elf_firmware_t firmware;
  if (elf_read_firmware(arguments[1], &firmware)) return 1;
  avr_t *avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  firmware.frequency = 1000 * CYCLES_PER_MS;
  avr_load_firmware(avr, &firmware);
  uint32_t flags = 0;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
  avr_irq_t *uart = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), 0);
  avr_irq_register_notify(uart + UART_IRQ_OUTPUT, on_byte, NULL);

  char hex[256];
  unsigned byte, milliseconds;
  while (scanf("%255s %u", hex, &milliseconds) == 2) {
    for (char *at = hex; sscanf(at, "%2x", &byte) == 1; at += 2) {
      avr_raise_irq(uart + UART_IRQ_INPUT, byte);
    }
    for (avr_cycle_count_t end = avr->cycle + milliseconds * CYCLES_PER_MS; avr->cycle < end;) {
      if (avr_run(avr) == cpu_Crashed) return 1;
    }
    sent[sent_length] = 0;
    printf("wheels %d %d %s\n", duty(avr, 5, OCR0B, 5, 4), duty(avr, 7, OCR0A, 6, 7), sent);
    sent_length = 0;
  }
  return 0;
}
