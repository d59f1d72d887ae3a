// ns-3's 802.11a ad hoc model, paced to the wall clock. air.py starts it, and is its only peer.
//
// Standard input is a socket that keeps the bounds of messages. A message is a payload, the number
// of a radio in two bytes, and a letter for its kind:
//
//   to us                                      from us
//   A  add a radio with this MAC address       F  the radio has received this frame
//   L  "OTHER DB": the path loss to another    D  the radio has given this frame up
//   E  "OTHER SHARE": tries that fail anyway   O  "SECONDS" that it has sent other than test packets
//   F  send this frame                         S  "STEPS LATE" since the last such report
//   T  the same, for a test packet
#include <ns3/core-module.h>
#include <ns3/mobility-module.h>
#include <ns3/network-module.h>
#include <ns3/propagation-module.h>
#include <ns3/wifi-module.h>

#include <chrono>
#include <sys/socket.h>
#include <thread>
#include <unistd.h>

using namespace ns3;
using Clock = std::chrono::steady_clock;

const int STEP_US = 500;
const int STEPS_A_REPORT = 200;
const auto LATE = std::chrono::milliseconds(10);
const double POWER_DBM = 16;
const size_t MAC = 6;
const size_t ETHERNET = 14;
const size_t TRAILER = 3;

// Fails a share of the tries from some senders, on top of what the signal's strength fails.
class ExtraLoss : public ErrorModel
{
  public:
    std::map<Mac48Address, double> shares;

  private:
    bool DoCorrupt(Ptr<Packet> packet) override
    {
        WifiMacHeader header;
        packet->PeekHeader(header);
        return header.IsData() && draw->GetValue() < shares[header.GetAddr2()];
    }

    void DoReset() override {}

    Ptr<UniformRandomVariable> draw = CreateObject<UniformRandomVariable>();
};

struct Radio
{
    Ptr<WifiNetDevice> device;
    Ptr<ExtraLoss> extraLoss;
    Time overhead;
};

std::vector<Radio> radios;
Ptr<YansWifiChannel> channel;
Ptr<MatrixPropagationLossModel> pathLoss;
Ptr<UniformRandomVariable> jitter;
std::string rateControl = "minstrel";
bool isPromiscuous = false;
Clock::time_point start;
int steps = 0;
int lateSteps = 0;

void Tell(char kind, size_t radio, std::string payload)
{
    payload += {char(radio >> 8), char(radio), kind};
    if (send(STDIN_FILENO, payload.data(), payload.size(), MSG_NOSIGNAL) < 0)
        _exit(0);
}

// The packet begins with LLC and SNAP, which are six bytes and the EtherType.
std::string AsEthernet(Ptr<const Packet> packet, Mac48Address from, Mac48Address to)
{
    std::string frame(MAC + packet->GetSize(), 0);
    auto bytes = reinterpret_cast<uint8_t*>(frame.data());
    packet->CopyData(bytes + MAC, packet->GetSize());
    to.CopyTo(bytes);
    from.CopyTo(bytes + MAC);
    return frame;
}

void OnReceived(size_t radio, Ptr<const Packet> packet, Mac48Address from, Mac48Address to)
{
    Tell('F', radio, AsEthernet(packet, from, to));
}

void OnDropped(size_t radio, WifiMacDropReason, Ptr<const WifiMpdu> mpdu)
{
    const WifiMacHeader& header = mpdu->GetHeader();
    Tell('D', radio, AsEthernet(mpdu->GetPacket(), header.GetAddr2(), header.GetAddr1()));
}

void OnTry(size_t radio, WifiConstPsduMap psdus, WifiTxVector mode, double)
{
    Ptr<const WifiPsdu> psdu = psdus.begin()->second;
    FlowIdTag isTestPacket;
    if (!psdu->GetHeader(0).IsData() || psdu->GetPayload(0)->PeekPacketTag(isTestPacket))
        return;
    // As topologies/wifi.py counts it: with the wait for the air, and with the acknowledgement.
    Time around = MicroSeconds(psdu->GetAddr1().IsGroup() ? 101 : 161);
    radios[radio].overhead += around + WifiPhy::CalculateTxDuration(psdus, mode, WIFI_PHY_BAND_5GHZ);
}

void SetRateControl(WifiHelper& wifi)
{
    if (rateControl == "minstrel")
        wifi.SetRemoteStationManager("ns3::MinstrelWifiManager");
    else if (rateControl == "ideal")
        wifi.SetRemoteStationManager("ns3::IdealWifiManager");
    else
        wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode",
                                     StringValue("OfdmRate" + rateControl + "Mbps"));
}

void AddRadio(const uint8_t* mac)
{
    auto node = CreateObject<Node>();
    MobilityHelper().Install(node);
    YansWifiPhyHelper phy;
    phy.SetChannel(channel);
    phy.Set("TxPowerStart", DoubleValue(POWER_DBM));
    phy.Set("TxPowerEnd", DoubleValue(POWER_DBM));
    WifiHelper wifi;
    wifi.SetStandard(WIFI_STANDARD_80211a);
    SetRateControl(wifi);
    WifiMacHelper adHoc;
    adHoc.SetType("ns3::AdhocWifiMac", "QosSupported", BooleanValue(true));
    auto device = DynamicCast<WifiNetDevice>(wifi.Install(phy, adHoc, node).Get(0));

    Mac48Address address;
    address.CopyFrom(mac);
    device->SetAddress(address);
    device->GetMac()->GetFrameExchangeManager()->SetAddress(address); // 3.37 keeps a copy
    if (isPromiscuous)
        device->GetMac()->SetPromisc();

    size_t number = radios.size();
    auto extraLoss = CreateObject<ExtraLoss>();
    device->GetPhy()->SetPostReceptionErrorModel(extraLoss);
    device->GetPhy()->TraceConnectWithoutContext("PhyTxPsduBegin", MakeBoundCallback(OnTry, number));
    device->GetMac()->TraceConnectWithoutContext("DroppedMpdu", MakeBoundCallback(OnDropped, number));
    device->GetMac()->SetForwardUpCallback(MakeBoundCallback(OnReceived, number));
    radios.push_back({device, extraLoss, Time()});
}

// Linux chooses the 802.11e class by the top bits of the DSCP, and looks behind no VLAN tag.
uint8_t Priority(const uint8_t* frame, uint16_t type)
{
    return type == 0x0800 ? frame[ETHERNET + 1] >> 5 : 0;
}

void Send(size_t radio, const uint8_t* frame, size_t size, bool isTestPacket)
{
    uint16_t type = frame[12] << 8 | frame[13];
    Mac48Address to;
    to.CopyFrom(frame);
    auto packet = Create<Packet>(frame + ETHERNET, size - ETHERNET);
    SocketPriorityTag priority;
    priority.SetPriority(Priority(frame, type));
    packet->AddPacketTag(priority);
    if (isTestPacket)
        packet->AddPacketTag(FlowIdTag(1));

    // Spread over the step, or radios would start in one instant and collide by our fault.
    static std::map<size_t, Time> latest; // so that each radio's frames keep their order
    Time at = Simulator::Now() + MicroSeconds(jitter->GetInteger(0, STEP_US - 1));
    latest[radio] = std::max(latest[radio], at);
    Ptr<WifiNetDevice> device = radios[radio].device;
    Simulator::Schedule(latest[radio] - Simulator::Now(), [=] { device->Send(packet, to, type); });
}

Ptr<MobilityModel> PlaceOf(size_t radio)
{
    return radios[radio].device->GetNode()->GetObject<MobilityModel>();
}

void SetLink(char kind, size_t radio, const std::string& text)
{
    size_t other;
    double value;
    std::istringstream(text) >> other >> value;
    if (kind == 'L')
        pathLoss->SetLoss(PlaceOf(radio), PlaceOf(other), value);
    else
        radios[other].extraLoss->shares[radios[radio].device->GetMac()->GetAddress()] = value;
}

void TakeMessages()
{
    static uint8_t message[1 << 16];
    ssize_t received;
    while ((received = recv(STDIN_FILENO, message, sizeof message, MSG_DONTWAIT)) > 0)
    {
        size_t size = received - TRAILER;
        size_t radio = message[size] << 8 | message[size + 1];
        char kind = message[size + 2];
        if (kind == 'A')
            AddRadio(message);
        else if (kind == 'F' || kind == 'T')
            Send(radio, message, size, kind == 'T');
        else
            SetLink(kind, radio, std::string(message, message + size));
    }
    if (received == 0)
        _exit(0);
}

void Report()
{
    for (size_t radio = 0; radio < radios.size(); radio++)
    {
        if (radios[radio].overhead.IsStrictlyPositive())
            Tell('O', radio, std::to_string(radios[radio].overhead.GetSeconds()));
        radios[radio].overhead = Time();
    }
    Tell('S', 0, std::to_string(steps) + " " + std::to_string(lateSteps));
    steps = 0;
    lateSteps = 0;
}

void Step()
{
    auto due = start + std::chrono::nanoseconds(Simulator::Now().GetNanoSeconds());
    std::this_thread::sleep_until(due);
    lateSteps += Clock::now() - due > LATE;
    TakeMessages();
    if (++steps == STEPS_A_REPORT)
        Report();
    Simulator::Schedule(MicroSeconds(STEP_US), Step);
}

int main(int argc, char** argv)
{
    CommandLine options;
    options.AddValue("rate-control", "minstrel, ideal, or the Mbit/s of unicast", rateControl);
    options.AddValue("promiscuous", "Pass up the frames for other radios", isPromiscuous);
    options.Parse(argc, argv);

    pathLoss = CreateObject<MatrixPropagationLossModel>();
    channel = CreateObject<YansWifiChannel>();
    channel->SetPropagationLossModel(pathLoss);
    channel->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
    jitter = CreateObject<UniformRandomVariable>();
    start = Clock::now();
    Simulator::ScheduleNow(Step);
    Simulator::Run();
}
